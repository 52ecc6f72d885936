"""What all tests share: plan, score, judge and report."""
