"""The module paths that releases had, which programs and pickles still name."""

import importlib
import sys

# Each released module of `jsurr.inference`, and the one that now holds its names.
MOVED = {
    "adequacy": "diagnostics.adequacy",
    "auditing": "diagnostics.auditing",
    "battery": "questions.nonlinear.battery",
    "calibration": "stages.calibration",
    "confounds": "diagnostics.confounds",
    "corrections": "stages.corrections",
    "correlation": "questions.correlation",
    "cosines": "questions.cosines",
    "maps": "stages.maps",
    "measures": "diagnostics.measures",
    "nonlinearity": "questions.nonlinear.nonlinearity",
    "pairing": "questions.pairing",
    "printing": "stages.printing",
    "pvalues": "stages.pvalues",
    "record": "stages.rounding",
    "result": "stages.result",
    "shifting": "questions.shifting",
    "statistic": "stages.statistic",
    "studies": "questions.rates",
    "testing": "questions.surrogates",
    "trials": "stages.trial",
}

for old, new in MOVED.items():
    module = importlib.import_module(f"jsurr.inference.{new}")
    sys.modules[f"jsurr.inference.{old}"] = module
    setattr(sys.modules["jsurr.inference"], old, module)
