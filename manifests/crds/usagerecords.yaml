apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: usagerecords.hesrpt.io
spec:
  group: hesrpt.io
  scope: Namespaced
  names:
    kind: UsageRecord
    listKind: UsageRecordList
    plural: usagerecords
    singular: usagerecord
    shortNames: [urec]
  versions:
    - name: v1alpha1
      served: true
      storage: true
      schema:
        openAPIV3Schema:
          description: >-
            What some of a namespace's jobs had used by one day. The operator writes it, and
            `hesrpt usage` reads it.
          type: object
          required: [spec]
          properties:
            apiVersion: {type: string}
            kind: {type: string}
            metadata: {type: object}
            spec:
              description: Amounts count from a run's start, so do not add up several records.
              type: object
              properties:
                runs:
                  description: An entry for each run of a job.
                  type: object
                  # Or the server would list the manager of every field of every entry.
                  x-kubernetes-map-type: atomic
                  additionalProperties:
                    type: object
                    x-kubernetes-preserve-unknown-fields: true
