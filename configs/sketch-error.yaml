# The paper's Figure 2 on each of its datasets, with tuned and textbook baselines.
experiment: sketch-error
datasets: [w8a, w4a, w6a, abtaha, specular, year, covtype, fashion-mnist, blog]  # The last three are not the paper's.
scale: none
sketches: [countsketch, sjlt, srht, gaussian, srht-textbook, gaussian-textbook]
gammas: [1, 2, 4, 8, 10]
