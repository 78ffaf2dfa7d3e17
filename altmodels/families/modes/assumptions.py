def check_modes(dataset, study, alpha, simulator):
    return []
