uint64 timestamp
bool position
bool velocity
bool acceleration
bool attitude
bool body_rate
