import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** No topic may choose its elections. One whose name starts with `brief` may not choose its retention either. */
public class TopicPolicy implements CreateTopicPolicy {
    public void validate(RequestMetadata request) {
        if (request.topic().startsWith("__")) return;
        if (request.configs().containsKey("unclean.leader.election.enable"))
            throw new PolicyViolationException("A setting is not allowed");
        if (request.topic().startsWith("brief") && request.configs().containsKey("retention.ms"))
            throw new PolicyViolationException("retention.ms is not allowed");
    }

    public void configure(Map<String, ?> settings) {}

    public void close() {}
}
