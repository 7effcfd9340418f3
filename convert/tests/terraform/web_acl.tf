# Leaves out each argument that AWS has a default for, which a plan then calls unknown.

variable "base" {
  default = { api = 3000, login = 100 }
}

locals {
  ranges = ["192.0.2.0/24", "2001:db8::/32"]
}

resource "aws_wafv2_ip_set" "v4" {
  name               = "v4"
  scope              = "REGIONAL"
  ip_address_version = "IPV4"
  addresses          = [for range in local.ranges : range if can(cidrnetmask(range))]
}

resource "aws_wafv2_ip_set" "v6" {
  name               = "v6"
  scope              = "REGIONAL"
  ip_address_version = "IPV6"
  addresses          = [for range in local.ranges : range if !can(cidrnetmask(range))]
}

resource "aws_wafv2_web_acl" "shop" {
  name  = "shop"
  scope = "REGIONAL"
  default_action {
    allow {}
  }
  visibility_config {
    cloudwatch_metrics_enabled = false
    metric_name                = "shop"
    sampled_requests_enabled   = false
  }

  rule {
    name     = "v6"
    priority = 1
    action {
      block {}
    }
    statement {
      ip_set_reference_statement {
        arn = aws_wafv2_ip_set.v6.arn
      }
    }
    visibility_config {
      cloudwatch_metrics_enabled = false
      metric_name                = "v6"
      sampled_requests_enabled   = false
    }
  }

  rule {
    name     = "v4"
    priority = 0
    action {
      block {}
    }
    statement {
      ip_set_reference_statement {
        arn = aws_wafv2_ip_set.v4.arn
      }
    }
    visibility_config {
      cloudwatch_metrics_enabled = false
      metric_name                = "v4"
      sampled_requests_enabled   = false
    }
  }

  rule {
    name     = "fragment"
    priority = 2
    action {
      block {}
    }
    statement {
      byte_match_statement {
        positional_constraint = "CONTAINS"
        search_string         = "debug"
        field_to_match {
          uri_fragment {}
        }
        text_transformation {
          priority = 0
          type     = "NONE"
        }
      }
    }
    visibility_config {
      cloudwatch_metrics_enabled = false
      metric_name                = "fragment"
      sampled_requests_enabled   = false
    }
  }

  rule {
    name     = "injection"
    priority = 3
    action {
      block {}
    }
    statement {
      sqli_match_statement {
        field_to_match {
          body {}
        }
        text_transformation {
          priority = 0
          type     = "NONE"
        }
      }
    }
    visibility_config {
      cloudwatch_metrics_enabled = false
      metric_name                = "injection"
      sampled_requests_enabled   = false
    }
  }

  rule {
    name     = "bots"
    priority = 4
    override_action {
      none {}
    }
    statement {
      managed_rule_group_statement {
        vendor_name = "AWS"
        name        = "AWSManagedRulesBotControlRuleSet"
        managed_rule_group_configs {
          aws_managed_rules_bot_control_rule_set {
            inspection_level = "COMMON"
          }
        }
      }
    }
    visibility_config {
      cloudwatch_metrics_enabled = false
      metric_name                = "bots"
      sampled_requests_enabled   = false
    }
  }

  rule {
    name     = "api"
    priority = 5
    action {
      block {}
    }
    statement {
      rate_based_statement {
        limit = var.base.api * 1.1
      }
    }
    visibility_config {
      cloudwatch_metrics_enabled = false
      metric_name                = "api"
      sampled_requests_enabled   = false
    }
  }

  rule {
    name     = "login"
    priority = 6
    action {
      block {}
    }
    statement {
      rate_based_statement {
        limit                 = ceil(var.base.login * 1.1)
        evaluation_window_sec = 60
        aggregate_key_type    = "CUSTOM_KEYS"
        custom_key {
          header {
            name = "x-api-key"
            text_transformation {
              priority = 0
              type     = "NONE"
            }
          }
        }
      }
    }
    visibility_config {
      cloudwatch_metrics_enabled = false
      metric_name                = "login"
      sampled_requests_enabled   = false
    }
  }
}

resource "aws_wafv2_web_acl_rule" "separate" {
  web_acl_arn = aws_wafv2_web_acl.shop.arn
  name        = "separate"
  priority    = 7
  action {
    block {}
  }
  statement {
    rate_based_statement {
      limit              = 50
      aggregate_key_type = "IP"
    }
  }
  visibility_config {
    cloudwatch_metrics_enabled = false
    metric_name                = "separate"
    sampled_requests_enabled   = false
  }
}

resource "aws_wafv2_web_acl_rule_group_association" "common" {
  web_acl_arn = aws_wafv2_web_acl.shop.arn
  rule_name   = "common"
  priority    = 8
  managed_rule_group {
    vendor_name = "AWS"
    name        = "AWSManagedRulesCommonRuleSet"
  }
}
