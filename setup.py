"""What pyproject.toml cannot say: a wheel carries the folder configs/ inside the package."""

from setuptools import find_namespace_packages, setup

setup(
    packages=[
        *find_namespace_packages(include=["ihsbench*"], exclude=["*.__pycache__"]),
        "ihsbench.configs",
        "ihsbench.configs.speed",
    ],
    package_dir={"ihsbench.configs": "configs"},
)
