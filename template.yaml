AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: cachefit reads object-storage access logs on a schedule and says how large a cache should be.

Metadata:
  # This check tries the empty defaults of VpcId and the subnets, which NewVpc rules out.
  cfn-lint: { config: { ignore_checks: [W1030] } }

Parameters:
  LogBucket:
    Type: String
    AllowedPattern: "[a-z0-9][a-z0-9.-]{1,61}[a-z0-9]"
    Description: The bucket that the access logs are delivered to. It must be in this region.
  LogPrefix:
    Type: String
    Default: ""
    Description: What the keys of the log objects start with.
  StateStore:
    Type: String
    Default: efs
    AllowedValues: [efs, s3]
    Description: Where the mini-caches are kept. s3 needs no VPC and costs less.
  Prices:
    Type: String
    Default: cross-cloud
    AllowedValues: [cross-cloud, cross-region]
    Description: Egress at $0.09 or at $0.02 per GB.
  EgressPrice:
    Type: String
    Default: ""
    AllowedPattern: "([0-9]*[.]?[0-9]+)?"
    Description: Dollars per GB of egress, if neither of those.
  StoragePrice:
    Type: Number
    Default: 0.023
    MinValue: 0
    Description: Dollars per GB-month in the cache.
  PutPrice:
    Type: Number
    Default: 0.005
    MinValue: 0
    Description: Dollars per 1,000 PUTs.
  GetPrice:
    Type: Number
    Default: 0.0004
    MinValue: 0
    Description: Dollars per 1,000 GETs.
  WindowMinutes:
    Type: Number
    Default: 15
    AllowedValues: [5, 10, 15, 20, 30, 60]
    Description: The length of a window, and the time between runs.
  Lateness:
    Type: String
    Default: 3h
    AllowedPattern: "[0-9]+[smhd]"
    Description: How long after its end a window waits for its log records.
  LookBack:
    Type: String
    Default: 7d
    AllowedPattern: "[0-9]+[smhd]"
    Description: How far back the first run starts.
  CachesPerInvocation:
    Type: String
    Default: "1"
    AllowedPattern: "all|[1-9][0-9]*"
    Description: Mini-caches to one invocation. all gives the same results and costs far less.
  Concurrency:
    Type: Number
    Default: 8
    MinValue: 1
    MaxValue: 1000
    Description: The most invocations that a run has under way; more than 50 seldom helps. The account's limit must be at least 2 higher.
  SpendingLimit:
    Type: Number
    Default: 25
    MinValue: 0
    Description: Dollars a month for the stack's own Lambda, S3 and EFS. Near it, the stack groups its mini-caches and then samples less. 0 is no limit.
  CoordinatorMemory:
    Type: Number
    Default: 3008
    MinValue: 512
    MaxValue: 10240
    Description: In MB.
  MinicacheMemory:
    Type: Number
    Default: 1769
    MinValue: 256
    MaxValue: 10240
    Description: In MB. 1769 is one full processor.
  Architecture:
    Type: String
    Default: x86_64
    AllowedValues: [x86_64, arm64]
    Description: Give sam build the same value.
  Settings:
    Type: String
    Default: ""
    Description: Any other settings, as TOML with commas, such as rule='macaron',exclude_cidr='10.0.0.0/8'. Use no spaces, since sam deploy --parameter-overrides cuts an unquoted value at the first.
  VpcId:
    Type: String
    Default: ""
    Description: For efs in your own VPC. Leave it empty to get a new one.
  SubnetA:
    Type: String
    Default: ""
    Description: With VpcId, a subnet.
  SubnetB:
    Type: String
    Default: ""
    Description: With VpcId, a subnet in another zone.
  RouteTableIds:
    Type: String
    Default: ""
    Description: With VpcId, the subnets' route tables with commas, unless they already reach S3. They get a gateway endpoint, which takes over all their S3 traffic in this region; bucket policies with aws:SourceIp then stop matching it.
  LogKeyArn:
    Type: String
    Default: ""
    Description: The KMS key of the log objects, if they have one.
  LogRetentionDays:
    Type: Number
    Default: 30
    AllowedValues: [1, 3, 7, 14, 30, 90, 180, 365]
    Description: How long the functions' own logs are kept.
  AlarmEmail:
    Type: String
    Default: ""
    Description: An address to send the alarms to.

Rules:
  OwnVpcNeedsSubnets:
    RuleCondition: !Not [!Equals [!Ref VpcId, ""]]
    Assertions:
      - Assert: !And [!Not [!Equals [!Ref SubnetA, ""]], !Not [!Equals [!Ref SubnetB, ""]]]
        AssertDescription: VpcId needs SubnetA and SubnetB.

Conditions:
  UseEfs: !Equals [!Ref StateStore, efs]
  NewVpc: !And [!Condition UseEfs, !Equals [!Ref VpcId, ""]]
  NewEndpoint: !Or
    - !Condition NewVpc
    - !And [!Condition UseEfs, !Not [!Equals [!Ref RouteTableIds, ""]]]
  HasLogKey: !Not [!Equals [!Ref LogKeyArn, ""]]
  HasAlarmEmail: !Not [!Equals [!Ref AlarmEmail, ""]]

Globals:
  Function:
    Runtime: provided.al2023
    Handler: bootstrap
    Architectures: [!Ref Architecture]

Resources:
  # --- Functions. None reserves concurrency, which a new account cannot do.

  Coordinator:
    Type: AWS::Serverless::Function
    DependsOn: CoordinatorLogs
    Metadata:
      BuildMethod: rust-cargolambda
      BuildProperties: { Binary: coordinator }
    Properties:
      CodeUri: .
      FunctionName: !Sub ${AWS::StackName}-coordinator
      MemorySize: !Ref CoordinatorMemory
      Timeout: 900
      EphemeralStorage: { Size: 4096 }
      Role: !GetAtt CoordinatorRole.Arn
      Environment:
        Variables:
          CACHEFIT_LOGS: !Sub s3://${LogBucket}/${LogPrefix}
          CACHEFIT_WORK: !Sub s3://${WorkBucket}
          CACHEFIT_STACK: !Ref AWS::StackName
          CACHEFIT_MINICACHE_FUNCTION: !Ref Minicache
          CACHEFIT_OPTIMIZER_FUNCTION: !Ref Optimizer
          CACHEFIT_MINICACHE_MEMORY: !Ref MinicacheMemory
          CACHEFIT_EFS_FILE_SYSTEM: !If [UseEfs, !Ref FileSystem, ""]
          CACHEFIT_EFS_ACCESS_POINT: !If [UseEfs, !Ref AccessPoint, ""]
          CACHEFIT_PRICES: !Ref Prices
          CACHEFIT_EGRESS_PRICE: !Ref EgressPrice
          CACHEFIT_STORAGE_PRICE: !Ref StoragePrice
          CACHEFIT_PUT_PRICE: !Ref PutPrice
          CACHEFIT_GET_PRICE: !Ref GetPrice
          CACHEFIT_WINDOW: !Sub ${WindowMinutes}m
          CACHEFIT_LATENESS: !Ref Lateness
          CACHEFIT_LOOK_BACK: !Ref LookBack
          CACHEFIT_CACHES_PER_INVOCATION: !Ref CachesPerInvocation
          CACHEFIT_CONCURRENCY: !Ref Concurrency
          CACHEFIT_SPENDING_LIMIT: !Ref SpendingLimit
          CACHEFIT_CONFIG: !Ref Settings
      # The schedule's retries cover starting a run; these cover a run that fails.
      EventInvokeConfig:
        MaximumRetryAttempts: 2
        MaximumEventAgeInSeconds: 900
        DestinationConfig:
          OnFailure: { Type: SQS, Destination: !GetAtt DeadLetters.Arn }
      Events:
        Schedule:
          Type: ScheduleV2
          Properties:
            # SAM's own name for it would be the same in every stack.
            OmitName: true
            ScheduleExpression: !Sub rate(${WindowMinutes} minutes)
            Input: '{"time": "<aws.scheduler.scheduled-time>"}'
            RetryPolicy: { MaximumRetryAttempts: 3, MaximumEventAgeInSeconds: 900 }
            DeadLetterConfig: { Arn: !GetAtt DeadLetters.Arn }

  Minicache:
    Type: AWS::Serverless::Function
    DependsOn: [MinicacheLogs, StateReady]
    Metadata:
      BuildMethod: rust-cargolambda
      BuildProperties: { Binary: minicache }
    Properties:
      CodeUri: .
      FunctionName: !Sub ${AWS::StackName}-minicache
      MemorySize: !Ref MinicacheMemory
      Timeout: 240
      Role: !GetAtt MinicacheRole.Arn
      Environment:
        Variables:
          CACHEFIT_WORK: !Sub s3://${WorkBucket}
          CACHEFIT_STATE: !If [UseEfs, /mnt/state, !Sub "s3://${WorkBucket}"]
      VpcConfig: !If
        - UseEfs
        - SecurityGroupIds: [!Ref MinicacheGroup]
          SubnetIds: !If [NewVpc, [!Ref NewSubnetA, !Ref NewSubnetB], [!Ref SubnetA, !Ref SubnetB]]
        - !Ref AWS::NoValue
      FileSystemConfigs: !If
        - UseEfs
        - [{ Arn: !GetAtt AccessPoint.Arn, LocalMountPath: /mnt/state }]
        - !Ref AWS::NoValue

  Optimizer:
    Type: AWS::Serverless::Function
    DependsOn: OptimizerLogs
    Metadata:
      BuildMethod: rust-cargolambda
      BuildProperties: { Binary: optimizer }
    Properties:
      CodeUri: .
      FunctionName: !Sub ${AWS::StackName}-optimizer
      MemorySize: 256
      Timeout: 30
      Role: !GetAtt OptimizerRole.Arn

  # --- Permissions: each statement mirrors one store or invoker that the function uses.

  CoordinatorRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - { Effect: Allow, Principal: { Service: lambda.amazonaws.com }, Action: sts:AssumeRole }
      Policies:
        - PolicyName: coordinator
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: [logs:CreateLogStream, logs:PutLogEvents]
                Resource: !GetAtt CoordinatorLogs.Arn
              - Effect: Allow
                Action: s3:ListBucket
                Resource: !Sub arn:${AWS::Partition}:s3:::${LogBucket}
                Condition:
                  StringLike: { s3:prefix: !Sub "${LogPrefix}*" }
              - Effect: Allow
                Action: s3:GetObject
                Resource:
                  - !Sub arn:${AWS::Partition}:s3:::${LogBucket}/${LogPrefix}*
                  - !Sub ${WorkBucket.Arn}/config/*
              # With a prefix condition, S3 would answer 403 and not 404 for a missing manifest.
              - Effect: Allow
                Action: s3:ListBucket
                Resource: !GetAtt WorkBucket.Arn
              - Effect: Allow
                Action: [s3:GetObject, s3:PutObject, s3:DeleteObject]
                Resource:
                  - !Sub ${WorkBucket.Arn}/coordinator/*
                  - !Sub ${WorkBucket.Arn}/slices/*
              - Effect: Allow
                Action: [s3:GetObject, s3:PutObject]
                Resource:
                  - !Sub ${WorkBucket.Arn}/manifests/*
                  - !Sub ${WorkBucket.Arn}/latest.json
              - Effect: Allow
                Action: s3:PutObject
                Resource:
                  - !Sub ${WorkBucket.Arn}/history/*
                  - !Sub ${WorkBucket.Arn}/latest.html
              # It invokes itself to spread the parsing of a busy window.
              - Effect: Allow
                Action: lambda:InvokeFunction
                Resource:
                  - !GetAtt Minicache.Arn
                  - !GetAtt Optimizer.Arn
                  - !Sub arn:${AWS::Partition}:lambda:${AWS::Region}:${AWS::AccountId}:function:${AWS::StackName}-coordinator
              - Effect: Allow
                Action: sqs:SendMessage
                Resource: !GetAtt DeadLetters.Arn
              - !If
                - UseEfs
                - Effect: Allow
                  Action: [elasticfilesystem:DescribeFileSystems, elasticfilesystem:DescribeAccessPoints]
                  Resource: [!GetAtt FileSystem.Arn, !GetAtt AccessPoint.Arn]
                - !Ref AWS::NoValue
              - !If
                - HasLogKey
                - { Effect: Allow, Action: kms:Decrypt, Resource: !Ref LogKeyArn }
                - !Ref AWS::NoValue

  MinicacheRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - { Effect: Allow, Principal: { Service: lambda.amazonaws.com }, Action: sts:AssumeRole }
      Policies:
        - PolicyName: minicache
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: [logs:CreateLogStream, logs:PutLogEvents]
                Resource: !GetAtt MinicacheLogs.Arn
              - Effect: Allow
                Action: s3:GetObject
                Resource: !Sub ${WorkBucket.Arn}/slices/*
              - !If
                - UseEfs
                - Effect: Allow
                  Action: [elasticfilesystem:ClientMount, elasticfilesystem:ClientWrite]
                  Resource: !GetAtt FileSystem.Arn
                  Condition:
                    StringEquals: { elasticfilesystem:AccessPointArn: !GetAtt AccessPoint.Arn }
                - Effect: Allow
                  Action: [s3:GetObject, s3:PutObject, s3:DeleteObject]
                  Resource: !Sub ${WorkBucket.Arn}/state/*
              - !If
                - UseEfs
                # Lambda itself needs these to join a VPC, and they take no narrower resource.
                - Effect: Allow
                  Action:
                    - ec2:CreateNetworkInterface
                    - ec2:DescribeSubnets
                    - ec2:AssignPrivateIpAddresses
                    - ec2:UnassignPrivateIpAddresses
                  Resource: "*"
                - Effect: Allow
                  Action: s3:ListBucket
                  Resource: !GetAtt WorkBucket.Arn
              # Lambda deletes the network interfaces with this role, some time after a switch to s3.
              - Effect: Allow
                Action: [ec2:DescribeNetworkInterfaces, ec2:DeleteNetworkInterface]
                Resource: "*"

  OptimizerRole:
    Type: AWS::IAM::Role
    Properties:
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement:
          - { Effect: Allow, Principal: { Service: lambda.amazonaws.com }, Action: sts:AssumeRole }
      Policies:
        - PolicyName: optimizer
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - Effect: Allow
                Action: [logs:CreateLogStream, logs:PutLogEvents]
                Resource: !GetAtt OptimizerLogs.Arn

  # --- Storage

  WorkBucket:
    Type: AWS::S3::Bucket
    DeletionPolicy: Retain
    UpdateReplacePolicy: Retain
    Properties:
      BucketEncryption:
        ServerSideEncryptionConfiguration:
          - ServerSideEncryptionByDefault: { SSEAlgorithm: AES256 }
      PublicAccessBlockConfiguration:
        BlockPublicAcls: true
        BlockPublicPolicy: true
        IgnorePublicAcls: true
        RestrictPublicBuckets: true
      # Nothing under slices/ outlives the run that wrote it. No other prefix may expire by age.
      LifecycleConfiguration:
        Rules:
          - { Id: slices-of-failed-runs, Status: Enabled, Prefix: slices/, ExpirationInDays: 2 }

  WorkBucketPolicy:
    Type: AWS::S3::BucketPolicy
    Properties:
      Bucket: !Ref WorkBucket
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Deny
            Principal: "*"
            Action: s3:*
            Resource: [!GetAtt WorkBucket.Arn, !Sub "${WorkBucket.Arn}/*"]
            Condition:
              Bool: { aws:SecureTransport: "false" }

  FileSystem:
    Type: AWS::EFS::FileSystem
    Condition: UseEfs
    DeletionPolicy: Delete
    UpdateReplacePolicy: Delete
    Properties:
      Encrypted: true
      ThroughputMode: elastic
      BackupPolicy: { Status: DISABLED }

  AccessPoint:
    Type: AWS::EFS::AccessPoint
    Condition: UseEfs
    Properties:
      FileSystemId: !Ref FileSystem
      PosixUser: { Uid: "1000", Gid: "1000" }
      RootDirectory:
        Path: /cachefit
        CreationInfo: { OwnerUid: "1000", OwnerGid: "1000", Permissions: "700" }

  MountTargetA:
    Type: AWS::EFS::MountTarget
    Condition: UseEfs
    Properties:
      FileSystemId: !Ref FileSystem
      SubnetId: !If [NewVpc, !Ref NewSubnetA, !Ref SubnetA]
      SecurityGroups: [!Ref FileSystemGroup]

  MountTargetB:
    Type: AWS::EFS::MountTarget
    Condition: UseEfs
    Properties:
      FileSystemId: !Ref FileSystem
      SubnetId: !If [NewVpc, !Ref NewSubnetB, !Ref SubnetB]
      SecurityGroups: [!Ref FileSystemGroup]

  # The mount targets must exist before the function, and DependsOn cannot be conditional. This
  # always exists, and waits for them when they do.
  StateReady:
    Type: AWS::CloudFormation::WaitConditionHandle
    Metadata:
      MountTargetA: !If [UseEfs, !Ref MountTargetA, ""]
      MountTargetB: !If [UseEfs, !Ref MountTargetB, ""]
      Endpoint: !If [NewEndpoint, !Ref S3Endpoint, ""]

  # --- Network, for EFS only. There is no NAT and no interface endpoint, so it is free.

  Vpc:
    Type: AWS::EC2::VPC
    Condition: NewVpc
    Properties:
      CidrBlock: 10.231.0.0/24
      EnableDnsSupport: true
      EnableDnsHostnames: true

  NewSubnetA:
    Type: AWS::EC2::Subnet
    Condition: NewVpc
    Properties:
      VpcId: !Ref Vpc
      CidrBlock: 10.231.0.0/25
      AvailabilityZone: !Select [0, !GetAZs ""]

  NewSubnetB:
    Type: AWS::EC2::Subnet
    Condition: NewVpc
    Properties:
      VpcId: !Ref Vpc
      CidrBlock: 10.231.0.128/25
      AvailabilityZone: !Select [1, !GetAZs ""]

  RouteTable:
    Type: AWS::EC2::RouteTable
    Condition: NewVpc
    Properties:
      VpcId: !Ref Vpc

  RoutesA:
    Type: AWS::EC2::SubnetRouteTableAssociation
    Condition: NewVpc
    Properties: { SubnetId: !Ref NewSubnetA, RouteTableId: !Ref RouteTable }

  RoutesB:
    Type: AWS::EC2::SubnetRouteTableAssociation
    Condition: NewVpc
    Properties: { SubnetId: !Ref NewSubnetB, RouteTableId: !Ref RouteTable }

  S3Endpoint:
    Type: AWS::EC2::VPCEndpoint
    Condition: NewEndpoint
    Properties:
      VpcId: !If [NewVpc, !Ref Vpc, !Ref VpcId]
      VpcEndpointType: Gateway
      ServiceName: !Sub com.amazonaws.${AWS::Region}.s3
      RouteTableIds: !If [NewVpc, [!Ref RouteTable], !Split [",", !Ref RouteTableIds]]

  MinicacheGroup:
    Type: AWS::EC2::SecurityGroup
    Condition: UseEfs
    Properties:
      GroupDescription: cachefit mini-caches
      VpcId: !If [NewVpc, !Ref Vpc, !Ref VpcId]
      SecurityGroupEgress:
        - { IpProtocol: tcp, FromPort: 443, ToPort: 443, CidrIp: 0.0.0.0/0, Description: S3 }
        - { IpProtocol: tcp, FromPort: 2049, ToPort: 2049, CidrIp: 0.0.0.0/0, Description: EFS }

  FileSystemGroup:
    Type: AWS::EC2::SecurityGroup
    Condition: UseEfs
    Properties:
      GroupDescription: cachefit state, for the mini-caches only
      VpcId: !If [NewVpc, !Ref Vpc, !Ref VpcId]
      SecurityGroupIngress:
        - { IpProtocol: tcp, FromPort: 2049, ToPort: 2049, SourceSecurityGroupId: !Ref MinicacheGroup }

  # --- Operations

  CoordinatorLogs:
    Type: AWS::Logs::LogGroup
    DeletionPolicy: Delete
    UpdateReplacePolicy: Delete
    Properties:
      LogGroupName: !Sub /aws/lambda/${AWS::StackName}-coordinator
      RetentionInDays: !Ref LogRetentionDays

  MinicacheLogs:
    Type: AWS::Logs::LogGroup
    DeletionPolicy: Delete
    UpdateReplacePolicy: Delete
    Properties:
      LogGroupName: !Sub /aws/lambda/${AWS::StackName}-minicache
      RetentionInDays: !Ref LogRetentionDays

  OptimizerLogs:
    Type: AWS::Logs::LogGroup
    DeletionPolicy: Delete
    UpdateReplacePolicy: Delete
    Properties:
      LogGroupName: !Sub /aws/lambda/${AWS::StackName}-optimizer
      RetentionInDays: !Ref LogRetentionDays

  DeadLetters:
    Type: AWS::SQS::Queue
    DeletionPolicy: Delete
    UpdateReplacePolicy: Delete
    Properties:
      MessageRetentionPeriod: 345600
      SqsManagedSseEnabled: true

  Alarms:
    Type: AWS::SNS::Topic

  AlarmSubscription:
    Type: AWS::SNS::Subscription
    Condition: HasAlarmEmail
    Properties: { TopicArn: !Ref Alarms, Protocol: email, Endpoint: !Ref AlarmEmail }

  FailingAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A run failed every attempt. The dead-letter queue has its error.
      Namespace: AWS/SQS
      MetricName: ApproximateNumberOfMessagesVisible
      Dimensions: [{ Name: QueueName, Value: !GetAtt DeadLetters.QueueName }]
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: [!Ref Alarms]

  BehindAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: For two hours, no run has ended within an hour of being up to date.
      Namespace: cachefit
      MetricName: LagSeconds
      Dimensions: [{ Name: Stack, Value: !Ref AWS::StackName }]
      Statistic: Minimum
      Period: 3600
      EvaluationPeriods: 2
      ComparisonOperator: GreaterThanThreshold
      Threshold: 3600
      TreatMissingData: breaching
      AlarmActions: [!Ref Alarms]

  Dashboard:
    Type: AWS::CloudWatch::Dashboard
    Properties:
      DashboardBody: !Sub |
        {"widgets": [
          {"type": "metric", "width": 8, "properties": {"title": "Saving a month, in dollars", "region": "${AWS::Region}", "stat": "Average", "period": 900,
            "metrics": [["cachefit", "MonthlySavingUsd", "Stack", "${AWS::StackName}"]]}},
          {"type": "metric", "width": 8, "properties": {"title": "Object-storage cache", "region": "${AWS::Region}", "stat": "Average", "period": 900,
            "metrics": [["cachefit", "OscSizeBytes", "Stack", "${AWS::StackName}"]]}},
          {"type": "metric", "width": 8, "properties": {"title": "DRAM nodes", "region": "${AWS::Region}", "stat": "Maximum", "period": 900,
            "metrics": [["cachefit", "DramNodes", "Stack", "${AWS::StackName}"]]}},
          {"type": "metric", "width": 8, "properties": {"title": "Lag", "region": "${AWS::Region}", "stat": "Maximum", "period": 900,
            "metrics": [["cachefit", "LagSeconds", "Stack", "${AWS::StackName}"]]}},
          {"type": "metric", "width": 8, "properties": {"title": "Trouble in the logs", "region": "${AWS::Region}", "stat": "Sum", "period": 900,
            "metrics": [["cachefit", "LateRecords", "Stack", "${AWS::StackName}"], ["cachefit", "MalformedRecords", "Stack", "${AWS::StackName}"],
                        ["cachefit", "UnreadableObjects", "Stack", "${AWS::StackName}"]]}},
          {"type": "metric", "width": 8, "properties": {"title": "Errors and throttles", "region": "${AWS::Region}", "stat": "Sum", "period": 900,
            "metrics": [["AWS/Lambda", "Errors", "FunctionName", "${Coordinator}"], ["AWS/Lambda", "Errors", "FunctionName", "${Minicache}"],
                        ["AWS/Lambda", "Throttles", "FunctionName", "${Minicache}"]]}}
        ]}

Outputs:
  Recommendation:
    Description: The latest recommendation
    Value: !Sub s3://${WorkBucket}/latest.json
  Report:
    Description: The same as a page
    Value: !Sub s3://${WorkBucket}/latest.html
  History:
    Description: Every recommendation so far
    Value: !Sub s3://${WorkBucket}/history/
  StatusCommand:
    Description: Prints the latest recommendation
    Value: !Sub cachefit status s3://${WorkBucket}
  ProxyFlags:
    Description: With these, cachefit-proxy gives this stack its log and follows its advice
    Value: !Sub >-
      --advice s3://${WorkBucket} --access-log s3://${LogBucket}/${LogPrefix} --window ${WindowMinutes}m
      --cache-region ${AWS::Region} --cache-endpoint https://s3.${AWS::Region}.${AWS::URLSuffix}
  Dashboard:
    Description: The CloudWatch dashboard
    Value: !Sub https://console.aws.amazon.com/cloudwatch/home?region=${AWS::Region}#dashboards:name=${Dashboard}
  AlarmTopic:
    Description: Subscribe to this for the alarms
    Value: !Ref Alarms
  DeadLetterQueue:
    Description: Runs that failed every attempt
    Value: !Ref DeadLetters
