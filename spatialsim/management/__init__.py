"""From an assessment to quotas: control rules, apportionment and implementation error."""
