"""The signal as filters see it: whitened, steadied, and multiplied by functions of the condition."""
