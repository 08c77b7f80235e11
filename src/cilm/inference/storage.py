"""Saved fits: one netCDF file of plain arrays and JSON. docs/reference.md describes the format."""

import io
import json
import traceback
from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import partial
from typing import Any, TypeVar

import h5py
import numpy as np
import xarray as xr

from cilm.clustering.partition import Partition
from cilm.data.history import Histories
from cilm.data.outbreak import Window
from cilm.inference import integrity, serialise
from cilm.inference.chains import Settings
from cilm.inference.choice import Choice, Scope, Trial
from cilm.inference.hidden.draws import HiddenDraws
from cilm.runtime.errors import InputError
from cilm.runtime.files import PathLike, as_path

FORMAT = 2
F = TypeVar("F")


def as_netcdf(fit: Mapping[str, Any]) -> bytes:
    """From the fields of a `Fit`."""
    arrays = serialise.Arrays()
    described = {
        **_pack_common(fit, arrays),
        "outbreak": serialise.pack_outbreak(fit["outbreak"], arrays),
        "choice": _pack_choice(fit["choice"], arrays),
    }
    own = {name: ([f"{name}_{axis}" for axis in range(x.ndim)], x) for name, x in arrays.items()}
    marks = {"cilm_format": FORMAT, "cilm_version": fit["version"]}
    groups = {
        "/": xr.Dataset(attrs=marks),
        **draws_as_groups(fit),
        "cilm": xr.Dataset(own, attrs={"description": json.dumps(described)}),
    }
    # The HDF5 library cannot recover from a full disk, so the file is made in memory.
    content = io.BytesIO()
    for place, (name, group) in enumerate(groups.items()):
        checksums = {key: {"fletcher32": True} for key, array in group.data_vars.items() if array.size}
        group.to_netcdf(
            content, mode="a" if place else "w", group=name, engine="h5netcdf", encoding=checksums
        )  # type: ignore[call-overload]
    return integrity.sealed(content.getvalue())


def draws_as_groups(fit: Mapping[str, Any]) -> dict[str, xr.Dataset]:
    chains, draws = fit["sample_stats"]["diverging"].shape

    def by_draw(variables: Any) -> xr.Dataset:
        named = {_variable(name): (("chain", "draw"), values) for name, values in variables.items()}
        return xr.Dataset(named, coords={"chain": np.arange(chains), "draw": np.arange(draws)})

    library = {"inference_library": "cilm", "inference_library_version": fit["version"]}
    return {
        "posterior": by_draw(fit["draws"]).assign_attrs(library),
        "sample_stats": by_draw(fit["sample_stats"]),
    }


_ARRAYS = ("lppd", "p_waic", "conditioned", "pooled", "pooled_waic")


def _pack_common(fit: Mapping[str, Any], arrays: serialise.Arrays) -> serialise.Record:
    """All but the outbreak and the draws, which a chosen model's rivals hold in another way."""
    return {
        "model": serialise.pack_model(fit["model"], arrays),
        "partition": serialise.pack_partition(fit["partition"], arrays),
        "hidden": _pack_hidden(fit["hidden"], arrays),
        "window": [int(step) for step in fit["window"]],
        "parameters": list(fit["draws"]),
        "settings": asdict(fit["settings"]),
        **{name: fit[name] for name in ("fixed", "priors", "seed", "warnings")},
        **{name: arrays.put(name, fit[name]) for name in _ARRAYS},
    }


def _unpack_common(record: serialise.Record, arrays: serialise.Arrays) -> dict[str, Any]:
    partition = serialise.unpack_partition(record["partition"], arrays)
    return dict(
        model=serialise.unpack_model(record["model"], arrays, partition, record.get("hidden") is not None),
        window=Window(*record["window"]),
        partition=partition,
        **{name: record[name] for name in ("fixed", "priors", "seed")},
        warnings=tuple(record["warnings"]),
        settings=Settings(**record["settings"]),
        hidden=_unpack_hidden(record.get("hidden"), arrays),  # format 1 has none
        **{name: arrays.take(record[name]) for name in _ARRAYS},
    )


def _pack_choice(choice: Choice | None, arrays: serialise.Arrays) -> serialise.Record | None:
    if choice is None:
        return None
    own, given = serialise.Arrays(), choice.start.clusters
    record = {
        "start": serialise.pack_model(choice.start, own),
        "partition": serialise.pack_partition(given if isinstance(given, Partition) else None, own),
        "scope": choice.scope,
        "trials": [trial._replace(chosen=bool(trial.chosen)) for trial in choice.trials],
        "notes": choice.notes,
    }
    arrays.adopt("start", own)
    rivals = []
    for place, (share, rival) in enumerate(choice.rivals):
        own = serialise.Arrays()
        rivals.append(
            {
                **_pack_common(vars(rival), own),
                "share": share,
                "draws": own.put("draws", np.array(list(rival.draws.values()))),
                "sample_stats": {name: own.put(f"stats_{name}", x) for name, x in rival.sample_stats.items()},
            }
        )
        arrays.adopt(f"rival_{place}", own)
    return record | {"rivals": rivals}


def _unpack_choice(
    record: serialise.Record | None, arrays: serialise.Arrays, make: Callable[..., Any], hidden: bool
) -> Choice | None:
    if record is None:
        return None
    rivals = []
    for place, rival in enumerate(record["rivals"]):
        own = arrays.under(f"rival_{place}")
        draws = dict(zip(rival["parameters"], own.take(rival["draws"]), strict=True))
        stats = {name: own.take(x) for name, x in rival["sample_stats"].items()}
        rivals.append((rival["share"], make(**_unpack_common(rival, own), draws=draws, sample_stats=stats)))
    own = arrays.under("start")
    partition = serialise.unpack_partition(record["partition"], own)
    start = serialise.unpack_model(record["start"], own, partition, hidden)
    trials = tuple(map(Trial._make, record["trials"]))
    return Choice(start, Scope(*map(tuple, record["scope"])), trials, tuple(record["notes"]), tuple(rivals))


def _pack_hidden(hidden: HiddenDraws | None, arrays: serialise.Arrays) -> serialise.Record | None:
    if hidden is None:
        return None
    # Single precision halves the file, if it holds the steps exactly.
    starts, who, *times = hidden.histories
    narrow = Histories._make([starts, who.astype(np.int32), *(x.astype(np.float32) for x in times)])
    same = all(np.array_equal(x, y, equal_nan=True) for x, y in zip(narrow, hidden.histories, strict=True))
    histories = serialise.pack_arrays(narrow if same else hidden.histories, "history", arrays)
    return serialise.pack_arrays(hidden, "hidden", arrays, histories=histories)


def _unpack_hidden(record: serialise.Record | None, arrays: serialise.Arrays) -> HiddenDraws | None:
    if record is None:
        return None
    starts, who, *times = (arrays.take(record["histories"][name]) for name in Histories._fields)
    histories = Histories(starts, who.astype(np.int64), *(x.astype(float) for x in times))
    return HiddenDraws(histories, *(arrays.take(record[name]) for name in HiddenDraws._fields[1:]))


def _variable(parameter: str) -> str:
    """netCDF names cannot hold a slash, which a term such as I(sheep / 100) has."""
    return parameter.replace("/", "∕")


def read_fit(path: PathLike, make: Callable[..., F]) -> F:
    """`make` takes the fields of a `Fit`."""
    try:
        content = as_path(path).read_bytes()
    except OSError as error:
        raise InputError(
            f"Cannot open {path}: {error.strerror}. Check the file's name and folder."
        ) from error
    remedy = "Give a file written by `cilm fit --out`, or copy it again, or repeat the fit."
    damaged = f"{path} is damaged or cut short. {remedy}"
    if integrity.is_damaged(content):
        raise InputError(damaged)
    if not content.startswith(b"\x89HDF"):
        raise InputError(f"{path} is not a saved fit. {remedy}")
    try:
        with h5py.File(io.BytesIO(content)) as file:
            list(file.attrs)  # if h5netcdf meets damage here first, it prints a traceback of its own
        marks = _group(content, "/").attrs
        if "cilm_format" not in marks:
            raise InputError(f"{path} is a netCDF or HDF5 file, but not a saved fit. {remedy}")
        if marks["cilm_format"] > FORMAT:
            raise InputError(
                f"{path} has format {marks['cilm_format']}, from cilm {marks.get('cilm_version')}, and this "
                f"version reads up to format {FORMAT}. Upgrade cilm."
            )
        return _read(content, partial(make, version=marks["cilm_version"]))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the HDF5 library raises almost anything on a damaged file
        _release(error)
        raise InputError(damaged) from error


def _release(error: BaseException | None) -> None:
    """Free the HDF5 objects that an error's traceback holds.

    They refer to a Python buffer. If one lasts until the program ends, HDF5 closes it after Python has gone,
    which is a segmentation fault.
    """
    while error is not None:
        traceback.clear_frames(error.__traceback__)
        error = error.__context__


def _group(content: bytes, name: str) -> xr.Dataset:
    return xr.load_dataset(
        io.BytesIO(content), group=name, engine="h5netcdf", phony_dims="sort", decode_times=False
    )


def _read(content: bytes, make: Callable[..., F]) -> F:
    posterior, stats, own = (_group(content, name) for name in ("posterior", "sample_stats", "cilm"))
    described = json.loads(own.attrs["description"])
    arrays = serialise.Arrays({str(name): array.to_numpy() for name, array in own.items()})
    fields = _unpack_common(described, arrays)
    fields["warnings"] += tuple(serialise.overflow_warnings(described["outbreak"], fields["model"]))
    outbreak = serialise.unpack_outbreak(described["outbreak"], arrays, fields["model"])
    if "backdated" not in described["outbreak"]:
        fields["warnings"] += tuple(serialise.hindsight_warnings(outbreak, fields["window"].last))
    make = partial(make, outbreak=outbreak)
    return make(
        **fields,
        draws={name: posterior[_variable(name)].to_numpy() for name in described["parameters"]},
        sample_stats={str(name): array.to_numpy() for name, array in stats.items()},
        choice=_unpack_choice(described.get("choice"), arrays, make, fields["hidden"] is not None),
    )
