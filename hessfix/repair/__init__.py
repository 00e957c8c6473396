"""Repair of correlation and covariance matrices that are not positive definite."""

from hessfix.repair.api import pdforce, repair_corr, repair_cov
from hessfix.repair.pool import pool_cov
from hessfix.repair.result import Repair
from hessfix.repair.standard_errors import corr_se

__all__ = ["Repair", "corr_se", "pdforce", "pool_cov", "repair_corr", "repair_cov"]
