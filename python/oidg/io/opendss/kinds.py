"""The classes of OpenDSS elements by the part that they play in oidg, and their modes."""

TRANSFORMERS = ("transformer", "autotrans")
#: The elements that are an admittance matrix and nothing else.
PASSIVE = ("line", *TRANSFORMERS, "reactor", "capacitor", "fault")
#: The elements that become existing units, at their power in the base case.
UNITS = ("generator", "pvsystem", "storage", "isource", "indmach012")
PROTECTION = ("fuse", "relay", "recloser")
CONTROLS = (
    *("regcontrol", "capcontrol", "swtcontrol", "invcontrol", "expcontrol", "gendispatcher"),
    *("storagecontroller", "espvlcontrol", "upfccontrol", *PROTECTION),
)
#: These draw no current.
METERS = ("monitor", "energymeter", "sensor", "dynamicexp")
MODELLED = (*PASSIVE, *UNITS, *CONTROLS, "load", "vsource")
#: The modes of an InvControl that oidg runs.
VOLT_VAR, VOLT_WATT, VOLT_VAR_AND_WATT = "VOLTVAR", "VOLTWATT", "VV_VW"
#: The number of the model of a generator that holds its voltage.
HOLDS_VOLTAGE = 3
