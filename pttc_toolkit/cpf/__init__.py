"""Compiled power flow, continuation and limits: arrays in, arrays out."""
