"""Corpora in, one manifest out: tables, readers, screening, copies, folds and fairseq TSVs."""
