"""Questions about runs: explain, diff, audit, consumption by MPAN and derived load shapes. Internal."""
