"""The draws as ArviZ holds them."""

from typing import Any

from hessfix.likelihood.bounds import distinct_names
from hessfix.posterior.prior import sentences
from hessfix.results.record import Record
from hessfix.support.extras import require
from hessfix.support.quiet import quiet


def to_arviz(record: Record) -> Any:
    # xarray's trees and netCDF files read a slash as a path, and two names are taken by the dimensions.
    names = distinct_names(["chain", "draw", *(name.replace("/", "|") for name in record.names)])[2:]
    draws = {name: column[None].copy() for name, column in zip(names, record.draws.T, strict=True)}
    with quiet():  # ArviZ 0.x announces 1.x on import
        arviz = require("arviz", "arviz")
        is_old = arviz.__version__.startswith("0.")
        data = arviz.from_dict(posterior=draws) if is_old else arviz.from_dict({"posterior": draws})
    data.posterior.attrs.update(
        inference_library="hessfix",
        sampler=record.sampler,
        ess=float(record.ess),
        reliable=int(not record.problems),  # netCDF has no booleans
        problems=" ".join(record.problems),
        prior=" ".join(sentences(record.prior)),
        unidentified=", ".join(record.diagnosis.unidentified),
    )
    return data
