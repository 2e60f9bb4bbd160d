package daemon

import (
	"context"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/device/hosting"
)

// statusCollector reads the agent's status at each scrape, so that metrics cost nothing in between. No label holds a user's ID.
type statusCollector struct{ gateway *hosting.Gateway }

func metricsHandler(g *hosting.Gateway) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		statusCollector{g},
		collectors.NewGoCollector(),
		collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
	)
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 2}))
	return mux
}

// Describe gives nothing, which leaves the collector unchecked: registering must not wait for the agent.
func (statusCollector) Describe(chan<- *prometheus.Desc) {}

// Collect gives nothing once the agent has stopped.
func (c statusCollector) Collect(out chan<- prometheus.Metric) {
	status, err := c.gateway.Own.Status(context.Background())
	if err != nil {
		return
	}
	metrics := scrape(out)
	metrics.ownUser(status)
	metrics.heard(status.Heard)
	metrics.warnings(status.Warnings)
	metrics.hosted(c.gateway.Hosted())
	metrics.datagrams(status.Counters)
}

// scrape takes the metrics of one request.
type scrape chan<- prometheus.Metric

func (out scrape) gauge(name, help string, value int, labels prometheus.Labels) {
	description := prometheus.NewDesc("mcue_"+name, help, nil, labels)
	out <- prometheus.MustNewConstMetric(description, prometheus.GaugeValue, float64(value))
}

// flag gives a gauge that is 1 or 0.
func (out scrape) flag(name, help string, set bool, labels prometheus.Labels) {
	value := 0
	if set {
		value = 1
	}
	out.gauge(name, help, value, labels)
}

func (out scrape) ownUser(s api.Status) {
	out.flag("emergency", "Whether the device's user is in emergency.", s.Emergency, nil)
	out.flag("cancelled_by_other", "Whether someone else has cancelled the user's latest alert.", s.CancelledByOther(), nil)
	out.flag("server_connected", "Whether the device is logged on to a server.", s.Server.State == api.ServerConnected, nil)
	for _, link := range s.Interfaces {
		labels := prometheus.Labels{"interface": link.Name}
		out.flag("interface_ready", "Whether an alert can leave on an interface.", link.State == api.InterfaceReady, labels)
	}
}

func (out scrape) heard(alerts []api.Heard) {
	out.gauge("heard_emergencies", "Users who have an open alert in view, each counted once.", usersInEmergency(alerts), nil)
	byState := map[api.AlertState]int{api.Active: 0, api.Lost: 0, api.Cancelled: 0}
	for _, alert := range alerts {
		byState[alert.State]++
	}
	for state, n := range byState {
		out.gauge("alerts_heard", "Alerts of others that are in view.", n, prometheus.Labels{"state": string(state)})
	}
}

func (out scrape) warnings(warnings []api.Warning) {
	byCode := make(map[api.WarningCode]int)
	for _, warning := range warnings {
		byCode[warning.Code]++
	}
	for code, n := range byCode {
		out.gauge("warnings", "Warnings that stand.", n, prometheus.Labels{"code": string(code)})
	}
}

func (out scrape) hosted(agents []api.Agent) {
	inEmergency := 0
	for _, agent := range agents {
		status, err := agent.Status(context.Background())
		if err == nil && status.Emergency {
			inEmergency++
		}
	}
	out.gauge("hosted_users", "Users that the device hosts.", len(agents), nil)
	out.gauge("hosted_emergencies", "Hosted users who are in emergency.", inEmergency, nil)
}

func (out scrape) datagrams(n api.Counters) {
	byResult := map[string]uint64{
		"sent":        n.Sent,
		"received":    n.Received,
		"relayed":     n.Relayed,
		"malformed":   n.Malformed,
		"other_group": n.OtherGroup,
		"no_key":      n.NoKey,
		"replayed":    n.Replayed,
		"unverified":  n.Unverified,
		"over_limit":  n.OverLimit,
	}
	for result, count := range byResult {
		labels := prometheus.Labels{"result": result}
		description := prometheus.NewDesc("mcue_datagrams_total", "Datagrams, by what became of them.", nil, labels)
		out <- prometheus.MustNewConstMetric(description, prometheus.CounterValue, float64(count))
	}
}

func usersInEmergency(heard []api.Heard) int {
	users := make(map[announce.UserID]bool)
	for _, alert := range heard {
		if alert.Open() {
			users[alert.User.Canonical()] = true
		}
	}
	return len(users)
}
