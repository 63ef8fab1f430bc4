package segstream.operators.buffer;

import java.lang.reflect.*;
import org.apache.flink.streaming.api.operators.AbstractStreamOperator;
import org.apache.flink.streaming.api.operators.python.AbstractPythonFunctionOperator;
import org.apache.flink.streaming.api.operators.python.embedded.AbstractEmbeddedPythonFunctionOperator;
import org.apache.flink.streaming.runtime.tasks.*;
import org.apache.flink.util.function.ThrowingRunnable;
import org.slf4j.LoggerFactory;
import segstream.operators.PrivateField;

/**
 * Keeps a Python worker's state requests from a backend that is closing.
 *
 * PyFlink serves them on a gRPC thread, and goes on when the task has failed or been cancelled. One
 * that then reaches RocksDB aborts the JVM.
 */
final class StateRequestGuard implements ThrowingRunnable, InvocationHandler {

    private final OperatorChain chain;
    private Object handler;
    private boolean closed;

    StateRequestGuard(OperatorChain chain) {
        this.chain = chain;
    }

    public void run() throws Exception {
        for (Object wrapper : chain.getAllOperators()) {
            Object operator = ((StreamOperatorWrapper) wrapper).getStreamOperator();
            if (operator instanceof AbstractPythonFunctionOperator
                    && ((AbstractStreamOperator) operator).getKeyedStateBackend() != null) {
                protect(operator);
                return;
            }
        }
        LoggerFactory.getLogger(getClass()).warn("The keyed function is not chained to its listener, "
                + "so a cancel amid its state requests may abort the TaskManager.");
    }

    /** Step in front of the operator's handler. Thread mode needs no guard, as it has no worker. */
    void protect(Object operator) throws IllegalAccessException {
        if (!(operator instanceof AbstractEmbeddedPythonFunctionOperator)) {
            Object runner = new PrivateField(operator, "pythonFunctionRunner").value;
            PrivateField place = new PrivateField(runner, "stateRequestHandler");
            handler = place.value;
            Class[] type = new Class[] {place.field.getType()};
            place.field.set(runner, Proxy.newProxyInstance(type[0].getClassLoader(), type, this));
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
}
