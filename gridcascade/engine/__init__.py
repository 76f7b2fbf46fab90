"""The stage loop, and the ways to walk its tree of choices: sampling and enumeration."""
