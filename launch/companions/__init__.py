"""What runs beside a run and can give it orders: the live page, the bridge to ROS 2, and the MAVLink gateway."""
