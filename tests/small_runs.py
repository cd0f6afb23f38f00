"""A quick config, and the trace that it leaves."""

from pathlib import Path

import pandas as pd
import yaml

SMALL = "gaussian:n=1500,d=8"
PARTS = ["t_sketch", "t_gradient", "t_hessian", "t_solve"]
TIMES = ["seconds", *PARTS]


def config(**changes):
    content = {
        "datasets": SMALL,
        "sketches": "countsketch",
        "gammas": 10,
        "trials": 2,
        "stop": {"seconds": 60},
    } | changes
    Path("c.yaml").write_text(
        yaml.safe_dump({key: value for key, value in content.items() if value is not None})
    )
    return "c.yaml"


def trace(folder="results/c"):
    return pd.read_csv(Path(folder, "trace.csv"))
