# The paper's grid on synthetic data of the shape of Specular and YearPredictionMSD.
# It counts toward no verdict.
datasets: [specular-like, year-like]
trials: 5
