"""Processes that run beside a run and can give it orders: the live page, and the bridge to ROS 2."""
