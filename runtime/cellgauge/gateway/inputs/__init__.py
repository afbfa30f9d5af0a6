"""Turn what a BMS sends, over MQTT or CAN, into samples."""
