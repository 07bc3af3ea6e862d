---
# The StatefulSet adopts a claim of this name.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: "home-{{name}}-{{index}}"
  labels: { app.kubernetes.io/name: sheaf, app.kubernetes.io/instance: "{{name}}" }
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: { storage: 50Gi }
