package segstream.operators.buffer;

import java.lang.reflect.*;
import java.util.*;
import org.apache.flink.streaming.api.operators.python.process.AbstractExternalPythonFunctionOperator;
import org.apache.flink.streaming.runtime.tasks.*;
import org.apache.flink.util.function.ThrowingRunnable;
import org.slf4j.LoggerFactory;
import segstream.operators.PrivateField;

/**
 * Keeps the Python workers of a task that fails or is cancelled from ending their TaskManager.
 *
 * PyFlink serves their state requests on a gRPC thread, and one that reaches a closed RocksDB aborts
 * the JVM. And if a bundle ends while its worker is being closed, Beam throws an exception, which
 * Flink takes to be fatal. An operator further down the chain holds this, as a chain closes from its end.
 */
final class WorkerGuard implements ThrowingRunnable {

    private final OperatorChain chain;
    private final List operators = new ArrayList();
    private final List runnerFields = new ArrayList();
    private boolean closed;

    WorkerGuard(OperatorChain chain) {
        this.chain = chain;
    }

    /** The Python operators open after the caller, and mail is read before any record. */
    static WorkerGuard of(StreamTask task) {
        WorkerGuard guard = new WorkerGuard((OperatorChain) new PrivateField(task, "operatorChain").value);
        task.getMailboxExecutorFactory().createExecutor(0).execute(guard, "guard the Python workers");
        return guard;
    }

    Object head() {
        return chain.getMainOperator();
    }

    /** Thread mode needs no guard, as it has no worker. */
    public void run() throws Exception {
        for (Object wrapper : chain.getAllOperators()) {
            Object operator = ((StreamOperatorWrapper) wrapper).getStreamOperator();
            if (operator instanceof AbstractExternalPythonFunctionOperator) {
                protect(operator);
            }
        }
    }

    /** Step in front of the operator's handler of state requests. */
    void protect(Object operator) throws IllegalAccessException {
        PrivateField runner = new PrivateField(operator, "pythonFunctionRunner");
        PrivateField place = new PrivateField(runner.value, "stateRequestHandler");
        final Object handler = place.value;
        Class[] type = new Class[] {place.field.getType()};
        place.field.set(runner.value, Proxy.newProxyInstance(type[0].getClassLoader(), type, new InvocationHandler() {
            public Object invoke(Object proxy, Method method, Object[] arguments) throws Throwable {
                return serve(handler, method, arguments);
            }
        }));
        operators.add(operator);
        runnerFields.add(runner.field);
    }

    synchronized Object serve(Object handler, Method method, Object[] arguments) throws Throwable {
        if (closed) {
            throw new IllegalStateException("The task is closing.");
        }
        try {
            return method.invoke(handler, arguments);
        } catch (InvocationTargetException error) {
            throw error.getCause();
        }
    }

    /** Refuse state requests, and close the workers in their operators' place. */
    void close() throws IllegalAccessException {
        synchronized (this) {
            closed = true;
        }
        for (int i = 0; i < operators.size(); i++) {
            Field field = (Field) runnerFields.get(i);
            try {
                if (field.get(operators.get(i)) != null) {
                    ((AutoCloseable) field.get(operators.get(i))).close();
                    field.set(operators.get(i), null);
                }
            } catch (Exception error) {
                // The operator closes it once more, which frees what is left.
                LoggerFactory.getLogger(getClass()).warn("A Python worker did not close in order.", error);
            }
        }
    }
}
