"""The data files of Stata and SPSS, with their dates as dates and their labels in place of codes.

Both programs can say why a value is missing, as Stata's .a does. A blank time means never, which "not known"
does not, so in the columns that describe the outbreak such a reason stays visible, for the user to settle.
Each file is therefore read twice: once for its values, and once for the codes behind them.
"""

import io
import re

import pandas as pd

from cilm.reading.formats.sources import missing_extra, refusing_damage
from cilm.runtime.errors import ignoring
from cilm.text.cells import as_label
from cilm.text.names import bare_key, suggesting

STATA_SIGNATURE = re.compile(rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01")
"""The first bytes of a Stata file. Up to Stata 12, they are a version, a byte order and 1."""
SPSS_SIGNATURES = (b"$FL2", b"$FL3")
"""The first bytes of an SPSS file."""


def read_stata(content: bytes, label: str, expected: frozenset[str]) -> pd.DataFrame:
    """Read a .dta file. `expected` holds the keys of the likely names of the columns that describe the outbreak."""
    from pandas.io.stata import StataMissingValue

    with refusing_damage(label, "a Stata file"), ignoring(category=pd.errors.CategoricalConversionWarning):
        try:
            frame = pd.read_stata(io.BytesIO(content))
        except ValueError:  # pandas cannot apply a label that stands for two codes
            frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
        codes = pd.read_stata(
            io.BytesIO(content), convert_dates=False, convert_categoricals=False, convert_missing=True
        )
    for name in frame.columns:
        if isinstance(frame[name].dtype, pd.CategoricalDtype):
            frame[name] = frame[name].astype(object)
        if _keeps_reasons(name, expected):
            # A plain "." is Stata's missing value with no reason.
            reasons = codes[name].map(lambda cell: str(cell) if isinstance(cell, StataMissingValue) else ".")
            frame[name] = _with_text(frame[name], reasons[reasons != "."])
    return frame


def read_spss(content: bytes, label: str, expected: frozenset[str]) -> pd.DataFrame:
    """Read a .sav file. `expected` holds the keys of the likely names of the columns that describe the outbreak."""
    try:
        import pyreadstat
    except ImportError:
        line = "SAVE TRANSLATE /OUTFILE='outbreak.csv' /TYPE=CSV /FIELDNAMES /CELLS=LABELS."
        raise missing_extra(label, "an SPSS file", "spss", f"Or export it from SPSS with: {line}") from None

    with refusing_damage(label, "an SPSS file"):
        frame, about = pyreadstat.read_sav(io.BytesIO(content))
        codes, _ = pyreadstat.read_sav(
            io.BytesIO(content), user_missing=True, disable_datetime_conversion=True
        )
    for name in frame.columns:
        labels = about.variable_value_labels.get(name, {})
        has_reason = frame[name].isna() & codes[name].notna()
        texts = codes[name][~has_reason].map(labels).dropna()
        if _keeps_reasons(name, expected) and has_reason.any():
            reason_codes = codes[name][has_reason]
            reasons = [labels.get(code, f"missing {as_label(code)}") for code in reason_codes]
            texts = pd.concat(
                [texts.astype(object), pd.Series(reasons, index=reason_codes.index, dtype=object)]
            )
        frame[name] = _with_text(frame[name], texts)
    return frame


def _keeps_reasons(name: str, expected: frozenset[str]) -> bool:
    """Whether a column shows why its values are missing.

    A column such as herd could be the ids, but is as likely a covariate, in which a reason is just a gap.
    """
    return bare_key(name) in expected and not suggesting("id", [name])


def _with_text(cells: pd.Series, texts: pd.Series) -> pd.Series:
    """A column in which `texts` take the place of the cells with the same index."""
    if texts.empty:
        return cells
    cells = cells.astype(object)
    cells[texts.index] = texts
    return cells
