from manifests.tables.table import column_key as column_key
