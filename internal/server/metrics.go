package server

import (
	"net/http"
	"slices"
	"strconv"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/mcue/mcue/internal/sip/sipflow"
)

type metrics struct {
	registry                      *prometheus.Registry
	connections, clients          prometheus.Gauge
	requests, deliveries, limited *prometheus.CounterVec
	partners                      *prometheus.GaugeVec
	// storeFailing is for the health check.
	storeFailing atomic.Bool
}

func newMetrics() *metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	gauge := func(name, help string) prometheus.Gauge {
		return promauto.With(registry).NewGauge(prometheus.GaugeOpts{Name: "mcue_server_" + name, Help: help})
	}
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return promauto.With(registry).NewCounterVec(prometheus.CounterOpts{Name: "mcue_server_" + name, Help: help}, labels)
	}
	partnerUp := prometheus.GaugeOpts{Name: "mcue_server_partner_up", Help: "Whether the link to a partner system works."}
	return &metrics{
		registry:    registry,
		connections: gauge("connections", "Open connections and known UDP peers."),
		clients:     gauge("clients", "Clients that are logged on and reachable."),
		requests:    counter("requests_total", "SIP requests answered.", "method", "status"),
		deliveries:  counter("deliveries_total", "Requests to clients that have ended.", "result"),
		partners:    promauto.With(registry).NewGaugeVec(partnerUp, []string{"system"}),
		limited:     counter("limited_total", "Refusals because of a limit.", "limit"),
	}
}

// countRequest counts all unknown methods under one label, so that a stranger cannot make labels without end.
func (m *metrics) countRequest(method sipflow.Method, status int) {
	known := []sipflow.Method{sipflow.Register, sipflow.Publish, sipflow.Subscribe, sipflow.Message, sipflow.Options}
	if !slices.Contains(known, method) {
		method = "other"
	}
	m.requests.WithLabelValues(string(method), strconv.Itoa(status)).Inc()
}

func (s *server) metricsHandler() http.Handler {
	openAlerts := prometheus.GaugeOpts{Name: "mcue_server_open_alerts", Help: "Alerts that are not cancelled."}
	promauto.With(s.metrics.registry).NewGaugeFunc(openAlerts, func() float64 {
		var open atomic.Int64 // If the server is stopping, ask may return while the loop is still writing this.
		s.ask(func() { open.Store(int64(s.system.OpenAlerts())) })
		return float64(open.Load())
	})
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(s.metrics.registry, promhttp.HandlerOpts{}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		loopAnswers := s.ask(func() {})
		if !loopAnswers || s.metrics.storeFailing.Load() {
			http.Error(w, "the store cannot be written, or the server is stopping", http.StatusServiceUnavailable)
			return
		}
		_, _ = w.Write([]byte("ok\n"))
	})
	return mux
}
