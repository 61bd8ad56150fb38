version: v2
plugins:
  - local: protoc-gen-ts_proto
    out: src/generated
    opt:
      - outputServices=grpc-js
      - snakeToCamel=false
      - outputJsonMethods=false
      - outputPartialMethods=false
      - importSuffix=.js
      - stringEnums=true
      - enumsAsLiterals=true
      - unrecognizedEnum=false
      - annotateFilesWithVersion=false
