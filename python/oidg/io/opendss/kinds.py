"""The classes of OpenDSS elements, by the part that they play in oidg."""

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
