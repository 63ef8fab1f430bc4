package segstream.operators;

import java.util.*;
import org.apache.flink.api.common.ExecutionConfig;
import org.apache.flink.api.common.typeinfo.TypeInformation;
import org.apache.flink.configuration.*;
import org.apache.flink.streaming.api.operators.*;

/**
 * Gives Flink one of our operators, and adds their jar to the job while its graph is built.
 *
 * Any earlier, the jar could be lost: a table's own `pipeline.jars` replaces the environment's.
 */
public class OperatorFactory extends SimpleOperatorFactory implements OneInputStreamOperatorFactory {

    private static final long serialVersionUID = 1L;

    private final transient Configuration options;
    private final transient String jar;

    public OperatorFactory(StreamOperator operator, Configuration options, String jar) {
        super(operator);
        this.options = options;
        this.jar = jar;
    }

    public boolean isOutputTypeConfigurable() {
        return options != null;
    }

    /** This is the one call that Flink makes on building a graph. */
    public void setOutputType(TypeInformation type, ExecutionConfig config) {
        Set jars = new LinkedHashSet((List) options.get(PipelineOptions.JARS, new ArrayList()));
        jars.add(jar);
        options.set(PipelineOptions.JARS, new ArrayList(jars));
    }
}
