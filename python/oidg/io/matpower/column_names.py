"""MATPOWER's names for the columns of its matrices, numbered from 1 as in MATLAB."""


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), start=first)}


BUS_TYPES = _numbered("PQ PV REF NONE")
BUS = _numbered(
    "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"
)
BRANCH = (
    _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20)
)
GEN = (
    _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11)
)

#: The constants that each MATPOWER function returns, in its order, which is not always by column.
INDEX_FUNCTIONS = {"idx_bus": BUS_TYPES | BUS, "idx_brch": BRANCH, "idx_gen": GEN}
