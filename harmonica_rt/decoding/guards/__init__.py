"""Measurements that give causes. What each cause does is for `policy.py` to say."""
