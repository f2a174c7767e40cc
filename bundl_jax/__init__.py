"""Train EEG seizure detectors on imperfect labels."""
