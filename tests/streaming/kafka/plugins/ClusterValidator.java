import javax.security.auth.callback.*;
import org.apache.kafka.common.security.oauthbearer.OAuthBearerExtensionsValidatorCallback;
import org.apache.kafka.common.security.oauthbearer.internals.unsecured.OAuthBearerUnsecuredValidatorCallbackHandler;

/** Kafka's own check of unsigned tokens. Each must also come with the extension `logicalCluster=one`. */
public class ClusterValidator extends OAuthBearerUnsecuredValidatorCallbackHandler {
    public void handle(Callback[] callbacks) throws UnsupportedCallbackException {
        super.handle(callbacks);
        if (callbacks[0] instanceof OAuthBearerExtensionsValidatorCallback sent
                && !"one".equals(sent.inputExtensions().map().get("logicalCluster")))
            sent.error("logicalCluster", "It names no cluster");
    }
}
