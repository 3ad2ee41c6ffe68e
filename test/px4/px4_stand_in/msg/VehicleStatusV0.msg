# As in PX4 1.14, which has no version constant.
uint64 timestamp
uint64 takeoff_time
uint8 arming_state
uint8 nav_state
uint16 failure_detector_status
bool failsafe
uint8 system_id
uint8 component_id
bool pre_flight_checks_pass
