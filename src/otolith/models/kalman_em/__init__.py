"""Numbers at age as missing data: the Kalman smoother and the EM algorithm (Mendelssohn 1988)."""

from otolith.models.kalman_em.model import KalmanEM

__all__ = ["KalmanEM"]
