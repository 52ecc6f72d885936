"""AAFT and IAAFT with a smooth rank remap, so that gradients also say how the order responds."""

from jsurr.methods.soft.fronts import soft_aaft, soft_iaaft

__all__ = ["soft_aaft", "soft_iaaft"]
