"""The signal as filters see it: whitened, multiplied by functions of the condition, and dealt into folds."""
