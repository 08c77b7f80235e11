"""What the checks share."""

import sys
import warnings
from pathlib import Path

import cilm

FARM_FILE = Path(__file__).resolve().parents[2] / "shared/data/fmd_cumbria.csv"
FARM_WINDOW = (30, 50)

warnings.simplefilter("ignore", cilm.CilmWarning)


def farms():
    return cilm.read_outbreak(FARM_FILE, x="X", y="Y", infected="Exposed", never=0, latent=5, period=4)


def require(holds, claim):
    print(f"{'Passed' if holds else 'FAILED'}: {claim}")
    if not holds:
        sys.exit(1)
