"""The first estimate, which stands any share of impulses. The paper's filters use no other."""
