"""Which commands, options and classes of OpenDSS are run, and which are left out.

Whatever can change the circuit or its solution is run. Only what merely shows or writes is left
out. A command that is in none of these sets stops the read.
"""

EDITS = {"new", "edit", "batchedit"}
CONTINUATIONS = {"more", "m", "~"}
INCLUDES = {"redirect", "compile"}
COORDINATE_FILES = {"buscoords", "latlongcoords"}
#: These are run as they are. Queries are among them, since they select an object and set @result.
RUN = {
    *("select", "enable", "disable", "open", "close", "clear", "clearall", "reset", "init"),
    *("calcvoltagebases", "setkvbase", "setloadandgenkv", "buildy", "makebuslist"),
    *("reprocessbuses", "allocateloads", "capacity", "reduce", "reconductor", "remove"),
    *("next", "sample", "cleanup", "finishtimestep", "updatestorage", "setbusxy", "rotate"),
    *("_initsnap", "_solvenocontrol", "_samplecontrols", "_docontrolactions", "_solvedirect"),
    *("_solvepflow", "?", "get", "voltages", "currents", "powers", "seqvoltages", "seqcurrents"),
    *("seqpowers", "puvoltages", "losses", "phaselosses", "cktlosses", "totals", "totalpowers"),
    *("varvalues", "varnames", "variable", "nodediff", "nodelist", "allpceatbus", "allpdeatbus"),
}
LEFT_OUT = {
    *("show", "export", "save", "dump", "plot", "visualize", "summary", "help", "about", "panel"),
    *("comhelp", "quit", "fileedit", "formedit", "doscmd", "top", "di_plot", "comparecases"),
    *("yearlycurves", "closedi", "alignfile", "cvrtloadshapes", "vdiff", "uuids", "classes"),
    *("userclasses", "addbusmarker", "clearbusmarkers", "_showcontrolqueue", "giscoords", "wait"),
    *("exportoverloads", "exportvviolations", "zsc", "zsc10", "zsc012", "zscrefresh", "ysc"),
    *("relcalc", "pstcalc", "calcincmatrix", "calcincmatrix_o", "calclaplacian"),
    *("refine_buslevels", "connect", "disconnect"),
}
#: These options write files, open programs or start threads. All others are run.
OPTIONS_LEFT_OUT = {
    *("editor", "tracecontrol", "demandinterval", "diverbose", "log", "recorder", "querylog"),
    *("overloadreport", "voltexceptionreport", "showexport", "showreports", "registryupdate"),
    *("dssvisualizationtool", "parallel", "cpu", "concatenatereports"),
}
#: The first letters of the solution modes that are power flows: snapshot, and those over time.
POWER_FLOW_MODES = ("s", "da", "y", "du", "t")
#: Those of the fault study and of harmonics, which only report on the circuit.
STUDY_MODES = ("f", "h")

#: The classes that have no property which names a file or a program, or which writes.
HARMLESS_CLASSES = (
    *("circuit", "vsource", "line", "linecode", "linegeometry", "linespacing", "wiredata"),
    *("cndata", "tsdata", "transformer", "xfmrcode", "load", "capacitor", "reactor"),
)
#: The classes of time series, whose files only a run over time needs.
SHAPES = {"loadshape", "tshape", "priceshape"}
#: The properties that load a program.
LIBRARIES = {"usermodel", "shaftmodel", "dynadll"}
#: The first writes a file, and the second would keep the values of a shape from being read.
PROPERTIES_LEFT_OUT = {"debugtrace", "memorymapping"}
#: For each class with an `action` that can write, the first letters of the actions that do not.
HARMLESS_ACTIONS = {
    "loadshape": ("n",),
    "tshape": (),
    "priceshape": (),
    "monitor": (),
    "energymeter": ("a", "c", "r", "t"),
}
