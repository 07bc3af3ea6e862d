---
# A blank safety record. Delete it, and this file, once the volume is seeded.
apiVersion: v1
kind: Secret
metadata:
  name: "{{name}}-{{index}}-first-start"
  labels: { app.kubernetes.io/name: sheaf, app.kubernetes.io/instance: "{{name}}" }
immutable: true
data:
  safety.dat: "{{record}}"
