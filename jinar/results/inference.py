"""The methods of `Fit` that resample."""


class Inference:
    pass
