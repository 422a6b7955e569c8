"""What a run leaves behind, all made from the clock's records: the folder, the recording, the report and exports.

It may import `sim` and `protocol`.
"""
