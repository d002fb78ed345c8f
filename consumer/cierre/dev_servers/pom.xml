<?xml version="1.0" encoding="UTF-8"?>
<!-- The jars of the local broker. `cierre dev` resolves them once and caches them. -->
<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>cierre</groupId>
  <artifactId>local-kafka</artifactId>
  <version>1</version>
  <packaging>pom</packaging>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId>
      <artifactId>kafka_2.13</artifactId>
      <version>KAFKA_RELEASE</version>
    </dependency>
    <!-- Left alone, Maven picks an older API that does not match the logger. -->
    <dependency>
      <groupId>org.slf4j</groupId>
      <artifactId>slf4j-api</artifactId>
      <version>2.0.20</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId>
      <artifactId>slf4j-simple</artifactId>
      <version>2.0.20</version>
    </dependency>
  </dependencies>
</project>
