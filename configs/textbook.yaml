# The paper's Figure 1 against textbook dense sketches, like those that it raced.
datasets: [w4a, w6a, w8a, abtaha, specular, year]
sketches: [countsketch, srht-textbook, gaussian-textbook]
