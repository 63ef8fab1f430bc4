import java.lang.reflect.*;
import org.apache.flink.streaming.api.operators.AbstractStreamOperator;
import org.apache.flink.streaming.runtime.tasks.OperatorChain;
import org.apache.flink.streaming.runtime.tasks.StreamOperatorWrapper;
import org.apache.flink.streaming.runtime.tasks.StreamTask;
import org.apache.flink.util.function.ThrowingRunnable;

/**
 * Keeps a Python worker's state requests from a backend that is closing.
 *
 * PyFlink serves them on a gRPC thread, and goes on when the task has failed or been cancelled. One
 * that then reaches RocksDB aborts the JVM.
 */
final class Fence implements ThrowingRunnable, InvocationHandler {

    private final StreamTask task;
    private Object handler;
    private boolean closed;

    Fence(StreamTask task) {
        this.task = task;
    }

    /** Step in front of the keyed function's handler. In thread mode it has none. */
    public void run() throws Exception {
        OperatorChain chain = (OperatorChain) field(task, "operatorChain").get(task);
        for (Object wrapper : chain.getAllOperators()) {
            Object operator = ((StreamOperatorWrapper) wrapper).getStreamOperator();
            Field runnerField = field(operator, "pythonFunctionRunner");
            if (runnerField != null
                    && ((AbstractStreamOperator) operator).getKeyedStateBackend() != null) {
                Object runner = runnerField.get(operator);
                Field place = field(runner, "stateRequestHandler");
                handler = place.get(runner);
                Class[] type = new Class[] {place.getType()};
                place.set(runner, Proxy.newProxyInstance(type[0].getClassLoader(), type, this));
                return;
            }
        }
    }

    public synchronized Object invoke(Object proxy, Method method, Object[] arguments)
            throws Throwable {
        if (closed) {
            throw new IllegalStateException("The task is closing.");
        }
        try {
            return method.invoke(handler, arguments);
        } catch (InvocationTargetException error) {
            throw error.getCause();
        }
    }

    /** Returns when no request is being served. */
    synchronized void close() {
        closed = true;
    }

    /** The field of this name, however private, or null. */
    static Field field(Object owner, String name) {
        for (Class type = owner.getClass(); type != null; type = type.getSuperclass()) {
            for (Field each : type.getDeclaredFields()) {
                if (each.getName().equals(name)) {
                    each.setAccessible(true);
                    return each;
                }
            }
        }
        return null;
    }
}
