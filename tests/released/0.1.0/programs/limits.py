RANGE = 160  # metres
