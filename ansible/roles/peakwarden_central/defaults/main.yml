---
# The read-only login `fleet`. Keep it in the vault.
peakwarden_central_password:
