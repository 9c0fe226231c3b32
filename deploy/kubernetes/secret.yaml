# The settings of the bucket, which every pod gets as its environment. Fill in a copy that stays out of
# version control. On AWS itself, remove AWS_ENDPOINT_URL.
apiVersion: v1
kind: Secret
metadata:
  name: obikmer-s3
type: Opaque
stringData:
  AWS_ENDPOINT_URL: https://s3.example.org
  AWS_DEFAULT_REGION: us-east-1
  AWS_ACCESS_KEY_ID: your-key-id
  AWS_SECRET_ACCESS_KEY: your-secret-key
