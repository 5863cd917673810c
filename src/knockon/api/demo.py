"""The demo's banks and its scenario."""

from pathlib import Path

DATA = Path(__file__).parents[1] / "data" / "eu_banks"
FALLS = {"sovereign-IT": 0.15, "sovereign-ES": 0.15}
MODEL = "credit-funding"
