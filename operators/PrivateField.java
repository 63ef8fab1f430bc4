package segstream.operators;

import java.lang.reflect.Field;
import org.apache.flink.runtime.execution.SuppressRestartsException;

/** A field that Flink does not mean to be used. If it cannot be reached, the job ends and says why. */
public final class PrivateField {

    private static final String SUPPORTED = "Flink >=2.2.1,<2.3, with the Kafka connector 5.0.0-2.2";

    public Field field;
    public Object value;

    public PrivateField(Object owner, String name) {
        Exception cause = null;
        for (Class type = owner.getClass(); type != null && field == null; type = type.getSuperclass()) {
            try {
                field = type.getDeclaredField(name);
                field.setAccessible(true);
                value = field.get(owner);
                cause = null;
            } catch (Exception error) {
                cause = error;
            }
        }
        if (value == null) {
            throw new SuppressRestartsException(new IllegalStateException(
                    "segstream: the private field " + name + " of " + owner.getClass().getName()
                    + " is missing, closed or unset. This release supports " + SUPPORTED, cause));
        }
    }
}
