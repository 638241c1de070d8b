"""The sections of a RAW file and the fields of their records, by version. Fields at the end that nothing reads
are not listed."""

VERSIONS = range(30, 36)

_RATINGS = " ".join(f"RATE{number}" for number in range(1, 13))
_CONTROL = "RMA RMI VMA VMI NTP TAB"
_MACHINE = "MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB"

# Each layout holds from its version until the next one that is listed.
_FIELDS = {
    "header": {30: "IC SBASE REV"},
    "bus": {
        30: "I NAME BASKV IDE GL BL AREA ZONE VM VA",
        31: "I NAME BASKV IDE AREA ZONE OWNER VM VA",
        33: "I NAME BASKV IDE AREA ZONE OWNER VM VA NVHI NVLO EVHI EVLO",
    },
    "load": {
        30: "I ID STAT AREA ZONE PL QL IP IQ YP YQ",
        34: "I ID STAT AREA ZONE PL QL IP IQ YP YQ OWNER SCALE INTRPT DGENP DGENQ DGENF",
    },
    "fixed shunt": {30: "I ID STAT GL BL"},
    "generator": {
        30: f"I ID PG QG QT QB VS IREG {_MACHINE}",
        35: f"I ID PG QG QT QB VS IREG NREG {_MACHINE}",
    },
    "branch": {
        30: "I J CKT R X B RATEA RATEB RATEC GI BI GJ BJ STAT",
        34: f"I J CKT R X B NAME {_RATINGS} GI BI GJ BJ STAT",
    },
    "switching device": {30: f"I J CKT X {_RATINGS} STAT NSTAT MET STYPE NAME"},
    "transformer": {
        30: "I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT",
        34: "I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT O1 F1 O2 F2 O3 F3 O4 F4 VECGRP ZCOD",
    },
    "transformer's impedance": {30: "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1 VMSTAR ANSTAR"},
    "winding": {
        30: f"WINDV NOMV ANG RATA RATB RATC COD CONT {_CONTROL}",
        34: f"WINDV NOMV ANG {_RATINGS} COD CONT {_CONTROL}",
        35: f"WINDV NOMV ANG {_RATINGS} COD CONT NOD {_CONTROL}",
    },
    "area": {30: "I ISW PDES PTOL NAME"},
    "two-terminal DC line": {30: "NAME MDC RDC SETVL VSCHD VCMOD RCOMP"},
    "converter": {30: "IP NB ANMX ANMN RC XC EBAS TR TAP"},
    "VSC DC line": {30: "NAME MDC RDC"},
    "VSC converter": {30: "IBUS TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS SMAX IMAX PWF MAXQ MINQ"},
    "impedance correction table": {30: "I"},
    "multi-terminal DC line": {30: "NAME NCONV NDCBS NDCLN"},
    "zone": {30: "I NAME"},
    "switched shunt": {
        30: "I MODSW VSWHI VSWLO SWREM RMPCT RMIDNT BINIT",
        32: "I MODSW ADJM STAT VSWHI VSWLO SWREM RMPCT RMIDNT BINIT",
        35: "I ID MODSW ADJM STAT VSWHI VSWLO SWREG NREG RMPCT RMIDNT BINIT",
    },
    "FACTS device": {30: "NAME"},
    "GNE device": {30: "NAME MODEL NTERM"},
    "induction machine": {30: "I ID"},
}

# Each section in its order, with the versions that have it there.
_SECTIONS = (
    ("bus", VERSIONS),
    ("load", VERSIONS),
    ("fixed shunt", range(31, 36)),
    ("generator", VERSIONS),
    ("branch", VERSIONS),
    ("switching device", range(34, 36)),
    ("transformer", VERSIONS),
    ("area", VERSIONS),
    ("two-terminal DC line", VERSIONS),
    ("VSC DC line", VERSIONS),
    ("switched shunt", range(30, 31)),
    ("impedance correction table", VERSIONS),
    ("multi-terminal DC line", VERSIONS),
    ("multi-section line", VERSIONS),
    ("zone", VERSIONS),
    ("inter-area transfer", VERSIONS),
    ("owner", VERSIONS),
    ("FACTS device", VERSIONS),
    ("switched shunt", range(31, 36)),
    ("GNE device", range(32, 36)),
    ("induction machine", range(33, 36)),
)


def section_names(version: int) -> list[str]:
    return [name for name, versions in _SECTIONS if version in versions]


def field_names(record: str, version: int) -> list[str]:
    layouts = _FIELDS.get(record, {30: ""})
    return layouts[max(since for since in layouts if since <= version)].split()
