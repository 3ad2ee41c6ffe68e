uint32 MESSAGE_VERSION = 1
uint64 timestamp
bool xy_valid
bool v_xy_valid
